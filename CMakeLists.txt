cmake_minimum_required(VERSION 3.18)
project(sklearn_lagp LANGUAGES CXX)

option(LAGP_WERROR "Treat compiler warnings as errors" OFF)
option(LAGP_SANITIZE "Build with AddressSanitizer and UBSan" OFF)
set(LAGP_LEVELS "" CACHE STRING "Instruction sets to build, such as baseline,avx2. Empty means all")

if(NOT CMAKE_CXX_COMPILER_ID MATCHES "GNU|Clang" OR MSVC)
  message(FATAL_ERROR "The core uses GCC vector extensions. Build it with GCC or Clang. "
                      "For Windows, see docs/platforms.md.")
endif()

include(CheckCXXCompilerFlag)
include(CheckCXXSymbolExists)

# The compiler's target decides: on macOS and Windows it need not be the system's processor.
check_cxx_symbol_exists(__x86_64__ cstddef LAGP_X86_64)
set(levels baseline avx2 avx512)
set(flags_avx2 -mavx2 -mfma)
if(NOT LAGP_X86_64)
  set(levels baseline)
elseif(WIN32 AND CMAKE_CXX_COMPILER_ID STREQUAL "GNU")
  # GCC aligns the Windows stack to 16 bytes, yet moves wider vectors there as if they were aligned.
  check_cxx_compiler_flag(-Wa,-muse-unaligned-vector-move LAGP_UNALIGNED_MOVES)
  if(LAGP_UNALIGNED_MOVES)
    list(APPEND flags_avx2 -Wa,-muse-unaligned-vector-move)
  else()
    message(WARNING "AVX would crash with this assembler, so only the slower baseline is built. "
                    "Upgrade binutils.")
    set(levels baseline)
  endif()
endif()
set(flags_avx512 ${flags_avx2} -mavx512f -mavx512dq -mavx512vl)

if(LAGP_LEVELS)
  string(REPLACE "," ";" wanted "${LAGP_LEVELS}")
  foreach(level IN LISTS wanted)
    if(NOT level IN_LIST levels)
      list(JOIN levels ", " choices)
      message(FATAL_ERROR "LAGP_LEVELS names '${level}'. This platform has: ${choices}.")
    endif()
  endforeach()
  set(levels ${wanted})
endif()

find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

if(MINGW)
  add_link_options(-static) # Python does not search PATH for the compiler's DLLs
  if(CMAKE_SIZEOF_VOID_P EQUAL 8)
    add_compile_definitions(MS_WIN64=) # older Pythons' headers define it for MSVC alone
  endif()
endif()

# One library for each instruction set; sklearn_lagp/_core/__init__.py picks one at import.
function(add_core level)
  set(name _native_${level})
  nanobind_add_module(${name} NOMINSIZE NB_SUPPRESS_WARNINGS sklearn_lagp/_core/bindings/bindings.cpp)
  target_include_directories(${name} PRIVATE sklearn_lagp/_core)
  target_compile_definitions(${name} PRIVATE LAGP_MODULE=${name})
  target_compile_options(${name} PRIVATE -fno-math-errno -Wall -Wextra -Wshadow ${ARGN})
  if(LAGP_WERROR)
    target_compile_options(${name} PRIVATE -Werror)
  endif()
  if(LAGP_SANITIZE)
    set(sanitize -fsanitize=address,undefined -fno-sanitize-recover=all)
    target_compile_options(${name} PRIVATE ${sanitize} -O1 -D_GLIBCXX_ASSERTIONS)
    target_link_options(${name} PRIVATE ${sanitize})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION sklearn_lagp/_core)
endfunction()

foreach(level IN LISTS levels)
  add_core(${level} ${flags_${level}})
endforeach()
