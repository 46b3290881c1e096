move(1,2).
move(X,X) :- move(X,_).
