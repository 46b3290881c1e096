r("naïve €").
