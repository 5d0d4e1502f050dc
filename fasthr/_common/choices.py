"""The values of options that both the model and the command's help list. Nothing here loads NumPy."""

LINESHAPES = ("lorentzian", "gaussian", "voigt", "shared")
