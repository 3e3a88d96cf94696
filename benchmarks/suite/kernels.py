"""Time of the kernels, in each build that the processor can run."""

import numpy as np

import tenar
from tenar._core.linalg import kernel_variants, use_kernels

from .workloads import orthogonal, streaming_rates


class Kernels:
    params = (("avx512", "avx2", "neon", "portable"), (4, 20))
    param_names = ("build", "size")

    def setup(self, build: str, size: int) -> None:
        if build not in kernel_variants():
            raise NotImplementedError
        use_kernels(build)
        self.series = orthogonal(2**19 // size**3, (size,) * 3)
        self.matrices = [None, *np.random.default_rng(0).standard_normal((3, size, size))]

    def time_unfold(self, build: str, size: int) -> None:
        tenar.tensor.unfold(self.series, 2)

    def time_mode_products(self, build: str, size: int) -> None:
        tenar.tensor.multi_mode_product(self.series, self.matrices)

    def time_lagged_moments(self, build: str, size: int) -> None:
        tenar.Moments((size, 4), 1).update(self.series.reshape(-1, size, 4))

    def time_streaming_fit(self, build: str, size: int) -> None:
        tenar.fit(self.series, engine="stream", init="random", starts=1, n_threads=1)


class Streaming:
    params = (("avx512", "avx2", "neon"),)
    param_names = ("build",)
    unit = "share"

    def setup(self, build: str) -> None:
        # BLAS uses the processor's best instructions, so only that build compares with it.
        if build != kernel_variants()[0]:
            raise NotImplementedError

    def track_share_of_dgemm(self, build: str) -> float:
        rate, peak = streaming_rates()
        return rate / peak
