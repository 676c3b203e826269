"""Small immutable values that can encode samples, expand themselves and count themselves."""

from sklearn_tensor._factorizations.base import Factorization
from sklearn_tensor._factorizations.networks import CP, Network, Ring
from sklearn_tensor._factorizations.tucker import Tucker

__all__ = ["CP", "Factorization", "Network", "Ring", "Tucker"]
