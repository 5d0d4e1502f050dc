"""The methods of Sahnoun, Djermoune, Brie and Comon."""
