win(a) :- undefined.
win(b) :- undefined.
win(c).
