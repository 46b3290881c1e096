:- table path(_,_,lattice(shorter/3)).
