#show number/1, decimal/1, text/2, mark/1, mixed/2, win/1, twice/1, twice/2, yes/0, maybe/0, nothing/1.
