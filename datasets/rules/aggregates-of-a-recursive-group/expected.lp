level(1).
level(8).
level(11).
level(12).
