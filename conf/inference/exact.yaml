# The filter without sampling, wherever the paper's model is fitted.
name: exact
