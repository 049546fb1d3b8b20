# A class of your own. A further key fixes the parameter of that name, or else goes to its constructor.
_target_: ???  # such as my_module.MyMemory
theta: null
