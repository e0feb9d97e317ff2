# In your project:  add_subdirectory(path/to/mode3/clients/cpp mode3)
#                   target_link_libraries(your_program PRIVATE mode3::client)
cmake_minimum_required(VERSION 3.18)
project(mode3_client LANGUAGES CXX)

find_package(CURL 7.62 REQUIRED)
find_package(nlohmann_json 3.9 REQUIRED)

add_library(mode3_client INTERFACE)
add_library(mode3::client ALIAS mode3_client)
target_include_directories(mode3_client INTERFACE "${CMAKE_CURRENT_SOURCE_DIR}/include")
target_compile_features(mode3_client INTERFACE cxx_std_17)
target_link_libraries(mode3_client INTERFACE CURL::libcurl nlohmann_json::nlohmann_json)
