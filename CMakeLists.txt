cmake_minimum_required(VERSION 3.18)
project(pyrebayes LANGUAGES CXX)

set(CMAKE_CXX_STANDARD 17)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
find_package(Python 3.11 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(nanobind CONFIG REQUIRED)

# One module per instruction set, chosen at import. Separate modules keep the linker from
# handing a baseline caller an inline function that was compiled with wider instructions.
function(add_core name)
  nanobind_add_module(${name} NB_STATIC NOMINSIZE pyrebayes/native/src/module.cpp)
  target_compile_definitions(${name} PRIVATE CORE_NAME=${name})
  if(NOT MSVC)
    target_compile_options(${name} PRIVATE -O3 -fopenmp-simd -fno-trapping-math -fno-math-errno ${ARGN})
  endif()
  install(TARGETS ${name} LIBRARY DESTINATION pyrebayes/native)
endfunction()

add_core(_core)
if(NOT MSVC AND NOT APPLE AND CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64|amd64")
  add_core(_core_avx2 -mavx2 -mfma)
  add_core(_core_avx512 -mavx2 -mfma -mavx512f -mavx512dq -mavx512vl -mavx512bw -mprefer-vector-width=512)
endif()
