win(1) :- undefined.
win(2) :- undefined.
