"""Changes of variables in which a posterior is nearer to a Gaussian. None of them changes the posterior."""
