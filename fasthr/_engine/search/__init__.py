"""Which modes there are: the moves that add, swap and drop them."""
