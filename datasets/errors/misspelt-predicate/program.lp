move(1,2).
win(X) :- mvoe(X,Y), not win(Y).
