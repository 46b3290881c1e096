#show p/2.
