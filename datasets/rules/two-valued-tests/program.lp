move(1,2). move(2,1). move(3,4).
win(X) :- move(X,Y), not win(Y).
drawn(N) :- N = #count{ X : #undefined win(X) }.
cautious(X) :- #true win(X).
not_won(X) :- move(X,_), not #true win(X).
