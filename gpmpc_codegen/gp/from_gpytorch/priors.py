"""GPyTorch's kernels and means, for one output at a time."""

from functools import reduce
from operator import add, mul
from typing import Any

import numpy as np
from gpytorch import kernels, means

from gpmpc_codegen.arrays import Array, Indices
from gpmpc_codegen.errors import GpmpcError
from gpmpc_codegen.gp.kernels import Kernel, Kind


def refusal(name: str, verb: str, what: Any, known: str) -> GpmpcError:
    return GpmpcError(f"{name} {verb} {type(what).__name__}, which cannot be exported. Use {known}.")


def of_output(tensor: Any, output: int, rank: int) -> Array:
    """One output's part of a tensor that has `rank` axes of its own, and perhaps a batch of outputs before them."""
    values = tensor.detach().cpu().double().numpy()
    batch = values.reshape(-1, *values.shape[values.ndim - rank :])
    return batch[output if len(batch) > 1 else 0]


def kernel_of(kernel: Any, output: int, inputs: int, among: Indices, name: str, chooses: bool = True) -> Kernel:
    """`among` are the inputs that reach it. A ScaleKernel has already chosen its base's `active_dims`."""
    kind = type(kernel)
    if chooses and kernel.active_dims is not None:
        among = among[kernel.active_dims.cpu().numpy()]

    def spread(values: Array | float) -> Array:
        return np.bincount(among, np.broadcast_to(values, len(among)), minlength=inputs).astype(float)

    if kind is kernels.ScaleKernel:
        base = kernel_of(kernel.base_kernel, output, inputs, among, name, chooses=False)
        return Kernel.constant(float(of_output(kernel.outputscale, output, 0))) * base
    if kind in (kernels.AdditiveKernel, kernels.ProductKernel):
        parts = (kernel_of(part, output, inputs, among, name) for part in kernel.kernels)
        return reduce(add if kind is kernels.AdditiveKernel else mul, parts)
    if kind is kernels.ConstantKernel:
        return Kernel.constant(float(of_output(kernel.constant, output, 0)))
    if kind is kernels.LinearKernel:
        return Kernel.of(Kind.DOT_PRODUCT, spread(of_output(kernel.variance, output, 1)))
    if kind is kernels.PolynomialKernel:
        return Kernel.of(Kind.DOT_PRODUCT, spread(1.0), float(of_output(kernel.offset, output, 0))) ** int(kernel.power)
    if kind not in (kernels.RBFKernel, kernels.MaternKernel, kernels.RQKernel):
        known = "sums and products of Scale, RBF, Matern, RQ, Linear, Polynomial and Constant kernels"
        known += ", alone or inside one InducingPointKernel or MultitaskKernel"
        raise refusal(name, "uses the kernel", kernel, known)
    precisions = spread(of_output(kernel.lengthscale, output, 1) ** -2)
    if kind is kernels.RQKernel:
        return Kernel.of(Kind.RATIONAL_QUADRATIC, precisions, float(of_output(kernel.alpha, output, 0)))
    return (
        Kernel.of(Kind.RBF, precisions) if kind is kernels.RBFKernel else Kernel.of(Kind.MATERN, precisions, kernel.nu)
    )


def trend_of(mean: Any, output: int, inputs: int, name: str) -> tuple[Array, Array]:
    """The offset (1,) and the slopes (inputs, 1)."""
    kind, level = type(mean), np.zeros((inputs, 1))
    if kind is means.MultitaskMean and output < len(mean.base_means):
        return trend_of(mean.base_means[output], 0, inputs, name)
    if kind is means.ZeroMean:
        return np.zeros(1), level
    if kind is means.ConstantMean:
        return of_output(mean.constant, output, 0).reshape(1), level
    if kind is means.LinearMean:
        return np.zeros(1) if mean.bias is None else of_output(mean.bias, output, 1), of_output(mean.weights, output, 2)
    raise refusal(name, "uses the mean", mean, "ZeroMean, ConstantMean or LinearMean, alone or in a MultitaskMean")
