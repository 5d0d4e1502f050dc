"""Values: modes and fits, their table and their file, and the bounds."""

from fasthr._model import fit as fit  # `Modes.load` and pickles may have to build one
