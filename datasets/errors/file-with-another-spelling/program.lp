win(X) :- move(X,Y), not win(Y).
