"""Distributed EP with per-user variances in batched PyTorch, in the N×N form, for QPSK."""

import math

import torch


def distributed_ep(
    y: torch.Tensor, h: torch.Tensor, noise_var: float, iterations: int = 5, damping: float = 0.1
) -> torch.Tensor:
    """r (B, K) from y (B, L, N) and h (B, L, N, K)."""
    batch, aps, _, users = h.shape
    u = torch.ones(batch, aps, users)
    a = torch.zeros(batch, aps, users, dtype=h.dtype)
    adjoint = h.mH.resolve_conj().contiguous()
    for t in range(iterations):
        covariance = (h * u.unsqueeze(-2) if t else h) @ adjoint
        covariance.diagonal(dim1=-2, dim2=-1).add_(noise_var)
        factor, _ = torch.linalg.cholesky_ex(covariance)
        residual = y.unsqueeze(-1) - h @ a.unsqueeze(-1) if t else y.unsqueeze(-1)
        solved = torch.linalg.solve_triangular(factor, torch.cat([h, residual], -1), upper=False)
        w, z = solved[..., :-1], solved[..., -1:]
        q = (w.real.square() + w.imag.square()).sum(-2)
        rest = (1 - u * q).clamp_min_(1e-6).reciprocal_()
        p = q * rest
        e = a * p + (w.mH @ z).squeeze(-1) * rest
        total, weighted = p.sum(1), e.sum(1)
        if t + 1 == iterations:
            break
        soft = torch.tanh(math.sqrt(2) * torch.view_as_real(weighted))
        mean = torch.view_as_complex(soft / math.sqrt(2))
        sharpness = torch.maximum(1 - soft.square().mean(-1), 1e-6 / total).reciprocal_()
        precision = sharpness.unsqueeze(1) - p
        valid, step = precision > 1e-3, (1 - damping) / precision
        a = torch.where(valid, damping * a + step * ((mean * sharpness).unsqueeze(1) - e), a)
        u = torch.where(valid, damping * u + step, u)
    return weighted / total
