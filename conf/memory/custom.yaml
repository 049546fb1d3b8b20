# A class of your own. Any further key is passed to its constructor.
_target_: ???  # such as my_module.MyMemory
theta: null
