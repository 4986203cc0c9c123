"""Soft cancellation with a linear MMSE filter, which is what evo's own estimator does."""

import numpy as np


class Mmse:
    def estimate(self, y, gains, noise_variance, mean, variance):
        filters, q = self.filters(gains, noise_variance, variance)
        residual = y - np.einsum("...rs,...s->...r", gains, mean)
        z = mean + np.einsum("...rs,...r->...s", filters.conj(), residual) / q
        return z, q / np.maximum(1 - q * variance, 1e-9)

    def snr(self, gains, noise_variance, variance):
        _, q = self.filters(gains, noise_variance, variance)
        return q / np.maximum(1 - q * variance, 1e-9)

    def filters(self, gains, noise_variance, variance):
        """R⁻¹h for each stream, and q = hᴴR⁻¹h."""
        noise = noise_variance[..., None, None] * np.eye(gains.shape[-2])
        covariance = (gains * variance[..., None, :]) @ gains.conj().mT + noise
        filters = np.linalg.solve(covariance, gains)
        return filters, (gains.conj() * filters).real.sum(axis=-2)
