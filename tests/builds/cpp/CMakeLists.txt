cmake_minimum_required(VERSION 3.18)
project(mode3_driver LANGUAGES CXX)

add_subdirectory(../../../clients/cpp mode3)
# With two sources, a function of the headers that is not inline would not link.
add_executable(driver driver.cc fleets.cc)
target_link_libraries(driver PRIVATE mode3::client)
