yes.
