/* A tabled Prolog program, as it is. */
:- table win/1, reach/2 as subsumptive.
:- table far(_,_).
:- dynamic move/2.
:- discontiguous [move/2].
:- auto_table.
move(a,b). move(b,'Exit door').
none(_) :- fail.
win(X) :- move(X,Y), tnot(win(Y)), \+ none(X).
reach(X,Y) :- (move(X,Y), X \== Y).
far(X,N) :- move(X,_), N is 2 + 1, N =< 3, N =:= 3, N =\= 4, X \= b, X == a.
