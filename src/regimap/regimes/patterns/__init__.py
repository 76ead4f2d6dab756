"""What the sites of a habitat do together: clusters, domains, lags and chimeras."""
