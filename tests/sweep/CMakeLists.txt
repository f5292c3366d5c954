# sweep=on: its promise, what it must not disturb, and other folders' tests with it on.
add_library(ffma_sweep_victim OBJECT victim.c)
ffma_compile_as_test(ffma_sweep_victim)
# Lazy binding would save the registers, pointers and all, deep in the stack.
set(with_victims LINK api LINK_OPTIONS LINKER:-z,now LIBRARIES ffma_sweep_victim ffma_test_support)

ffma_add_program(sweep-promise SOURCES promise.c ${with_victims})
ffma_register_test(sweep-promise COMMAND sweep-promise-<build> on TIMEOUT 300)
ffma_register_test(sweep-promise-fails-when-off COMMAND sweep-promise-<build> off BUILDS default)
ffma_add_test(sweep-service SOURCES service.c ${with_victims} LABELS slow TIMEOUT 300)
ffma_add_test(sweep-shortage SOURCES shortage.c ${with_victims} LABELS slow TIMEOUT 300)
ffma_add_test(sweep-filter SOURCES filter.c LINK internal BUILDS default LIBRARIES ffma_test_support)

find_library(FFMA_SECCOMP_LIBRARY seccomp)
if(FFMA_SECCOMP_LIBRARY AND NOT CMAKE_CROSSCOMPILING_EMULATOR)
    ffma_add_test(sweep-confined SOURCES confined.c ${with_victims} ffma_field_filter BUILDS default)
else()
    ffma_register_test(sweep-confined ONCE
        COMMAND sh -c "echo 'skipped: this needs libseccomp, and no emulator' && exit 77")
endif()

ffma_add_program(sweep-takeover SOURCES takeover.c LINK preload)
ffma_register_test(sweep-takeover PRELOAD BUILDS default COMMAND sweep-takeover
                   ENVIRONMENT FFMA_OPTIONS=sweep=on)
ffma_register_test(sweep-takeover-works-when-off PRELOAD BUILDS default COMMAND sweep-takeover)
set_tests_properties(sweep-takeover-works-when-off.default PROPERTIES
                     PASS_REGULAR_EXPRESSION "mallory is now an administrator")

# FFMA_TEST_OPTIONS=sweep=on in ctest's environment does this for all the misuse and field tests.
ffma_register_test(sweep-misuse BUILDS default COMMAND misuse-<build> LABELS slow TIMEOUT 300
                   ENVIRONMENT FFMA_TEST_OPTIONS=sweep=on)
if(NOT CMAKE_CROSSCOMPILING)
    ffma_register_test(sweep-field-fork BUILDS default COMMAND field-fork-<build> LABELS slow
                       TIMEOUT 600 ENVIRONMENT FFMA_TEST_OPTIONS=sweep=on)
    foreach(program python3 sqlite3 git redis)
        ffma_register_test(sweep-programs-${program} BUILDS default LABELS slow TIMEOUT 300
            COMMAND ${FFMA_PYTHON} -B ${PROJECT_SOURCE_DIR}/tests/programs/compare.py ${program}
            ENVIRONMENT FFMA_OPTIONS=sweep=on)
    endforeach()
endif()
