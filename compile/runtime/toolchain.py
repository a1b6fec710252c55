"""The toolchain, for the runtime."""

from ..toolchain.cache import load_libraries
from ..toolchain.compilers import CompilerError, required_compiler

__all__ = ["CompilerError", "load_libraries", "required_compiler"]
