% Roles pass down along delegations. Nobody may read a document while they may read a rival one.
holds(U,R) :- assigned(U,R).
holds(U,R) :- delegates(V,U), holds(V,R).
can_read(U,D) :- holds(U,R), grants(R,D), not conflicted(U,D).
conflicted(U,D) :- rivals(D,E), can_read(U,E).
#show can_read/2.
