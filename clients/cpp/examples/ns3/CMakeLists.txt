cmake_minimum_required(VERSION 3.18)
project(mode3_freeway LANGUAGES CXX)

add_subdirectory(../.. mode3)
add_executable(freeway freeway.cc)
target_link_libraries(freeway PRIVATE mode3::client)

# Debian's own CMake package of ns-3 needs the development files of libraries that are not used here.
foreach(module core network mobility)
    find_library(NS3_${module} ns3-${module} REQUIRED)
    target_link_libraries(freeway PRIVATE ${NS3_${module}})
endforeach()
