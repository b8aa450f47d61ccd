"""Work that cannot fit is refused at once, whichever control group sets the limit. /proc and /sys are stand-ins."""

import numpy as np
import pytest
from common import correlated

import pspca

WIDE = correlated(6, 4000)  # solver="gram" needs a 4,000 x 4,000 matrix: 0.13 GB
LOW, HIGH = "100000000\n", "900000000000\n"
UNLIMITED_V1 = "9223372036854771712\n"
MOUNT_V2 = "35 24 0:30 / /sys/fs/cgroup rw,nosuid shared:9 - cgroup2 cgroup2 rw,nsdelegate\n"
MOUNTS_V1 = (
    "33 32 0:30 / /sys/fs/cgroup/cpu rw,relatime - cgroup cgroup rw,cpu\n"
    "36 32 0:33 / /sys/fs/cgroup/memory rw,relatime shared:15 - cgroup cgroup rw,memory\n"
    "42 32 0:39 / /sys/fs/cgroup/unified rw,relatime - cgroup2 cgroup2 rw\n"
)
SLURM = {
    "proc/self/cgroup": "5:cpu:/other\n4:memory:/slurm/job_7/step_0\n0::/\n",
    "proc/self/mountinfo": MOUNTS_V1,
    "sys/fs/cgroup/memory/memory.limit_in_bytes": UNLIMITED_V1,
    "sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": UNLIMITED_V1,
}
SYSTEMD = {
    "proc/self/cgroup": "0::/user.slice/run-7.scope\n",
    "proc/self/mountinfo": MOUNT_V2,
    "sys/fs/cgroup/user.slice/run-7.scope/memory.max": "max\n",
}
LIMITED = {
    "v1, own group": SLURM | {"sys/fs/cgroup/memory/slurm/job_7/step_0/memory.limit_in_bytes": LOW},
    "v1, parent": SLURM | {"sys/fs/cgroup/memory/slurm/job_7/memory.limit_in_bytes": LOW},
    "v1, container": {
        "proc/self/cgroup": "4:memory:/docker/abc\n",
        "proc/self/mountinfo": "36 32 0:33 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n",
        "sys/fs/cgroup/memory/memory.limit_in_bytes": LOW,
    },
    "v1, group inside a container": {
        "proc/self/cgroup": "4:memory:/docker/abc/job\n",
        "proc/self/mountinfo": "36 32 0:33 /docker/abc /sys/fs/cgroup/memory ro - cgroup cgroup rw,memory\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": LOW,
    },
    "v1, parent that is not mounted": SLURM
    | {"sys/fs/cgroup/memory/memory.stat": f"cache 5\nhierarchical_memory_limit {LOW}total_rss 7\n"},
    "v1, joint controllers at an unusual place": {
        "proc/self/cgroup": "4:cpu,memory:/job\n",
        "proc/self/mountinfo": "36 32 0:33 / /my\\040groups rw - cgroup none rw,cpu,memory\n",
        "my groups/job/memory.limit_in_bytes": LOW,
    },
    "v1, no table of mounts": {
        "proc/self/cgroup": "4:memory:/job\n",
        "sys/fs/cgroup/memory/job/memory.limit_in_bytes": LOW,
    },
    "v2, own group": SYSTEMD | {"sys/fs/cgroup/user.slice/run-7.scope/memory.max": LOW},
    "v2, parent": SYSTEMD | {"sys/fs/cgroup/user.slice/memory.max": LOW},
    "v2, parent below a higher limit of its own": SYSTEMD
    | {"sys/fs/cgroup/user.slice/memory.max": LOW, "sys/fs/cgroup/user.slice/run-7.scope/memory.max": HIGH},
    "v2, throttled": SYSTEMD | {"sys/fs/cgroup/user.slice/run-7.scope/memory.high": LOW},
    "v2, throttled parent": SYSTEMD | {"sys/fs/cgroup/user.slice/memory.high": LOW},
    "v2, container": {"proc/self/cgroup": "0::/\n", "proc/self/mountinfo": MOUNT_V2, "sys/fs/cgroup/memory.max": LOW},
    "v2, no /proc": {"sys/fs/cgroup/memory.max": LOW},
}
NOT_LIMITED = {
    "no control groups": {},
    "v1, unlimited": SLURM,
    "v1, another job": SLURM | {"sys/fs/cgroup/memory/slurm/job_8/memory.limit_in_bytes": LOW},
    "v1, another controller's group": SLURM | {"sys/fs/cgroup/memory/other/memory.limit_in_bytes": LOW},
    "v2, unlimited": SYSTEMD,
    "v2, not throttled": SYSTEMD | {"sys/fs/cgroup/user.slice/memory.high": "max\n"},
    "v2, ample": SYSTEMD | {"sys/fs/cgroup/user.slice/memory.max": HIGH},
    "v2, a child": SYSTEMD | {"sys/fs/cgroup/user.slice/run-7.scope/child/memory.max": LOW},
    "v2, outside the namespace": SYSTEMD | {"proc/self/cgroup": "0::/../other\n", "sys/fs/other/memory.max": LOW},
    "nonsense": {"proc/self/cgroup": "\n::\nx", "proc/self/mountinfo": "- cgroup2", "sys/fs/cgroup/memory.max": "?"},
}


@pytest.fixture
def system(tmp_path, monkeypatch):
    """A function that puts files in place of the system's."""

    def install(files):
        for name, text in files.items():
            path = tmp_path / name
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text(text)
        monkeypatch.setattr(pspca, "_SYSTEM_ROOT", tmp_path)

    return install


@pytest.mark.parametrize("layout", LIMITED)
def test_a_limit_on_the_group_or_above_it_gives_a_clear_refusal(layout, system):
    system(LIMITED[layout])
    with pytest.raises(ValueError, match=r"needs [\d.]+ GB of memory, and the limit is 0\.1 GB\. Use "):
        pspca.spca(WIDE, 1, solver="gram")


@pytest.mark.parametrize("layout", NOT_LIMITED)
def test_a_limit_that_does_not_apply_is_not_reported(layout, system):
    system(NOT_LIMITED[layout])
    beyond_any_machine = np.broadcast_to(np.arange(2e6), (3, 2_000_000))
    with pytest.raises(ValueError, match="GB of memory") as caught:
        pspca.spca(beyond_any_machine, 1, solver="gram")
    assert "the limit is 0.1 GB" not in str(caught.value)


def test_work_within_the_limit_is_done(system):
    expected = pspca.spca(WIDE, 1)
    system(LIMITED["v1, parent"])
    assert pspca.spca(WIDE, 1).support[0].tolist() == expected.support[0].tolist()


@pytest.mark.parametrize("function", [pspca.spca, pspca.spca_path, pspca.spca_stability, pspca.ProjectionSPCA().fit])
def test_an_allocation_that_fails_gets_our_advice(function, monkeypatch):
    monkeypatch.setattr(pspca, "_spectrum", lambda *_: np.empty(2**50))
    with pytest.raises(ValueError, match="needs more memory than is left.*Use fewer components") as caught:
        function(np.random.default_rng(0).normal(size=(30, 5)))
    assert isinstance(caught.value, MemoryError)
