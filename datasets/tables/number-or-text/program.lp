#show p/1.
