#show triple/3.
