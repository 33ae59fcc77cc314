"""The numerical methods for latent Gaussian models. They work on arrays, and know nothing of fish.

`problem` defines a model, `conditional` and `fields` factorise it, `marginal` estimates its
variances by REML or the Laplace approximation, and `sampling` fits it by NUTS instead.
"""
