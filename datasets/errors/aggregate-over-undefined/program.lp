win(X) :- move(X,Y), not win(Y).
move(1,1). move(2,3).
winners(N) :- N = #count{ X : win(X) }.
