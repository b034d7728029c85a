# What .ci/run and .ci/full share. They source it in the root of the repository.

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
"${PYTHON:-python3}" -m venv "$scratch/venv"
source "$scratch/venv/bin/activate"
pip install --quiet uv

# uv compiles no bytecode, so the first import must be free to save it for the many processes that follow.
unset PYTHONDONTWRITEBYTECODE
# Outside the clone, so that compiled code outlives it. tests/conftest.py bounds the size of a folder of this name.
export JAX_COMPILATION_CACHE_DIR="${JAX_COMPILATION_CACHE_DIR:-${XDG_CACHE_HOME:-$HOME/.cache}/iamkit-tests}"
if [ -z "${IAMKIT_REFERENCE_DATA:-}" ] && [ -d ../shared/reference ]; then
  IAMKIT_REFERENCE_DATA=$(cd ../shared/reference && pwd)
  export IAMKIT_REFERENCE_DATA
fi
