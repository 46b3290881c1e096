% The release wrote this program's model to the folders beside it, once in each format.
number(-9223372036854775808). number(-7). number(0). number(5000000000). number(9223372036854775807).
decimal(-0.25). decimal(1.0e-7). decimal(2.5). decimal(3). decimal(1.0e300).
text(source,target). text("","a,b"). text("say \"hi\""," padded "). text("two\nlines","tab\there").
text("Zürich","%"). text("#","a;b|c"). text("007","0e"). text("Total","").
mark("%"). mark("#"). mark("\""). mark("+").
mixed(1,a). mixed(b,2.5). mixed(3,"C d").
win(X) :- move(X,Y), not win(Y).
move(1,2). move(2,1). move(3,4). move(a,b).
twice(1). twice(1,2).
yes. maybe :- undefined.
nothing(X) :- move(X,X).
#include "shown.lp".
