"""The compiler: each pass is a function from one frozen description of the model to the next."""
