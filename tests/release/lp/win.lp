win(3).
win(a).
