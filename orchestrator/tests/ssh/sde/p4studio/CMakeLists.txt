# A stand-in for an SDE's build: it takes the same variables, and leaves files in the same places.
cmake_minimum_required(VERSION 3.10)
project(stand_in NONE)
find_program(COMPILER stand-in-p4c REQUIRED)

set(OUTPUT ${CMAKE_BINARY_DIR}/${P4_NAME}/tofino)
add_custom_target(program ALL COMMAND ${COMPILER} ${P4_PATH} ${OUTPUT} VERBATIM)
file(WRITE ${OUTPUT}/${P4_NAME}.conf ${P4_PATH})
install(FILES ${OUTPUT}/${P4_NAME}.conf DESTINATION share/p4/targets/tofino)
