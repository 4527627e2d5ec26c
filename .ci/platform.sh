# The steps that aarch64, clang and windows share.
#
# A script's arguments replace the default ones for pytest. Its settings are
#     LAGP_CACHE   a folder that keeps the downloads and the build between runs
#     LAGP_LEVELS  the instruction sets to build, such as baseline,avx2
checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
unset PYTHONDONTWRITEBYTECODE # compiling SciPy at every import takes minutes under emulation
pytest_arguments=("$@")
[ $# -gt 0 ] || pytest_arguments=(tests/core tests/test_reference.py)
if [ -n "${LAGP_CACHE:-}" ]; then
    mkdir -p "$LAGP_CACHE/$(basename "$0")"
    work=$(cd "$LAGP_CACHE/$(basename "$0")" && pwd)
else
    work=$(mktemp -d)
    trap 'rm -rf "$work"' EXIT
fi

# Puts wheels in $work/site. The arguments go to pip.
download() {
    [ ! -e "$work/downloaded" ] || return 0
    echo "== Download the dependencies"
    python3 -m pip install --quiet --upgrade --no-compile --only-binary :all: --target "$work/site" \
        "$@" nanobind pandas pytest scikit-learn tqdm
    touch "$work/downloaded"
}

# Puts the package and its tests in $work/tree. The arguments go to CMake.
build() {
    echo "== Build, with warnings as errors"
    local folder
    folder=$work/build-$(cksum <<<"$checkout" | cut -d " " -f 1) # checkouts may share a cache
    cmake -S "$checkout" -B "$folder" -G Ninja --log-level=WARNING -DCMAKE_BUILD_TYPE=Release \
        -Dnanobind_DIR="$work/site/nanobind/cmake" -DLAGP_WERROR=ON \
        -DLAGP_LEVELS="${LAGP_LEVELS:-}" "$@"
    cmake --build "$folder"
    rm -rf "$work/tree"
    mkdir "$work/tree"
    cp -rp "$checkout"/{sklearn_lagp,tests,benchmarks,setup.cfg} "$work/tree"
    rm -f "$work"/tree/sklearn_lagp/_core/_native_*
    cmake --install "$folder" --prefix "$work/tree"
}

# The arguments are the command that starts Python.
run_tests() {
    echo "== Test"
    cd "$work/tree"
    "$@" -c "from sklearn_lagp import _core; print('Instruction sets:', *_core.available_levels)"
    "$@" -m pytest -q "${pytest_arguments[@]}"
}
