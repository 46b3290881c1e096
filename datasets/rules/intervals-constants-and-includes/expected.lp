corner(3,6).
