% Recursive shape constraints over RDF. A part conforms if it has a label, and all of its
% components conform. A part that contains itself neither conforms nor violates the shape.
#const type = "<http://www.w3.org/1999/02/22-rdf-syntax-ns#type>".
#const label = "<http://www.w3.org/2000/01/rdf-schema#label>".
#const part = "<http://example.org/Part>".
#const component = "<http://example.org/component>".

conforms(X) :- triple(X,type,part), not violates(X).
violates(X) :- triple(X,type,part), not triple(X,label,_).
violates(X) :- triple(X,component,Y), not conforms(Y).
