# How FFMA's sources become libraries. Each source is compiled once for each variant, and the shared
# and static libraries of that variant share the objects.
include(${CMAKE_CURRENT_LIST_DIR}/FfmaSodium.cmake)
set(FFMA_SYSTEM_LIBRARIES sodium pthread dl)

# A file's folder decides which libraries hold it. Only the paranoid build links src/check and the
# folders named paranoid, and only the default build src/sample. The malloc and C++ entry points and
# src/intercept go only into the libraries that replace malloc, and the folders named shared
# into no archive of those.
file(GLOB_RECURSE FFMA_SOURCES CONFIGURE_DEPENDS RELATIVE ${PROJECT_SOURCE_DIR} hardening/*.c src/*.c)
list(FILTER FFMA_SOURCES EXCLUDE REGEX "^src/run/|^src/os/private_sodium")
# Each page of variables that start-up touches costs a fault. The linker sorts them by alignment, and
# these files' big buffers go first, so that the small ones lie together.
set(buffers ${FFMA_SOURCES})
list(FILTER buffers INCLUDE REGEX "^src/(options|report|trace)/|^src/os/spawn")
list(PREPEND FFMA_SOURCES ${buffers})
list(REMOVE_DUPLICATES FFMA_SOURCES)
set(FFMA_ONLY_PARANOID "^src/check/|/paranoid/")
set(FFMA_ONLY_DEFAULT "^src/sample/")
set(FFMA_ONLY_REPLACING "^src/intercept/|^src/api/(malloc|new)")
set(FFMA_ONLY_SHARED "/shared/[^/]*$")

# The files in which a program spends its time. The rest are compiled for size. Every type of build
# is optimised: reports must fit a small signal stack, an allocation wipes only so much of the stack
# for the leak check, and dlopen's calls must be tail calls.
set(FFMA_HOT "^src/heap/(allocate|release|resize)" "^src/slab/(cache|slice|slot|transfer)"
             "^hardening/(scrub|shuffle)" "^src/api/(malloc|new|mem)\\.c" "^src/intercept/copies"
             "^src/region/lookup" "^src/sweep/(filter|waiting|release)")
set(FFMA_HOT_IF_PARANOID "^src/trace/(cfi|paranoid|trace|unwind)" "^src/(check|guarded|slab)/" "^hardening/"
                         "^src/intercept/paranoid/(format|plain|strings)" "^src/heap/thread"
                         "^src/os/(lock|numa)" "^src/region/(bits|cell|region)")

list(JOIN FFMA_HOT | FFMA_HOT)
list(JOIN FFMA_HOT_IF_PARANOID | FFMA_HOT_IF_PARANOID)
foreach(source ${FFMA_SOURCES})
    set(level -Os)
    if(source MATCHES "${FFMA_HOT}")
        set(level -O2)
    elseif(source MATCHES "${FFMA_HOT_IF_PARANOID}")
        set(level "$<IF:$<BOOL:$<TARGET_PROPERTY:FFMA_IS_PARANOID>>,-O2,-Os>")
    endif()
    set_property(SOURCE ${source} APPEND PROPERTY COMPILE_OPTIONS "${level}")
endforeach()

# The allocator writes to freed slots and canaries, which the checked copies would report. This sends
# its calls, and those that the compiler makes for it, to the unchecked ffma_real_* functions. The
# paranoid build does the same for the other calls that it checks.
set(FFMA_UNCHECKED_COPIES memcpy memmove memset __memcpy_chk __memmove_chk __memset_chk)
set(FFMA_UNCHECKED_CALLS bcmp memchr memcmp memmem memrchr strcasecmp strchr strchrnul strcmp strcspn
                         strlen strncasecmp strncmp strnlen strpbrk strrchr strspn strstr fputs fwrite
                         __vfprintf_chk __vsnprintf_chk)

set(FFMA_WARNINGS -Wall -Wextra -Wconversion -Wshadow -Wpedantic -Wformat=2 -Wundef -Wvla
                  -Wstrict-prototypes -Wmissing-prototypes -Wwrite-strings -Wimplicit-fallthrough)
if(FFMA_WERROR)
    list(APPEND FFMA_WARNINGS -Werror)
endif()
include(CheckLinkerFlag)
check_linker_flag(C "LINKER:--fatal-warnings,-z,pack-relative-relocs" FFMA_CAN_PACK_RELOCATIONS)
if(FFMA_CAN_PACK_RELOCATIONS)
    set(FFMA_PACK_RELOCATIONS "LINKER:-z,pack-relative-relocs")
endif()
set(FFMA_PRIVATE_INCLUDES ${PROJECT_SOURCE_DIR}/include ${PROJECT_SOURCE_DIR}/src
                          ${PROJECT_SOURCE_DIR})

# The language, warnings and hardening of all of FFMA's own source.
function(ffma_compile_as_source target)
    set_target_properties(${target} PROPERTIES
        C_STANDARD 11 C_EXTENSIONS OFF POSITION_INDEPENDENT_CODE ON
        INTERPROCEDURAL_OPTIMIZATION OFF UNITY_BUILD OFF)
    target_include_directories(${target} PRIVATE ${FFMA_PRIVATE_INCLUDES})
    target_compile_definitions(${target} PRIVATE _GNU_SOURCE)
    # A parent project with no build type must not get an unoptimised allocator.
    target_compile_options(${target} PRIVATE
        ${FFMA_WARNINGS} ${FFMA_HARDENING_COMPILE} $<$<CONFIG:>:-O2>)
endfunction()

# ffma_add_objects(<variant> [PARANOID] [CHECKED_COPIES] [NO_FORTIFY] [OPTIONS <flag>...])
#
# Compiles <variant>_core, all that lies behind the ffma_* API, and <variant>_entry, the functions
# that replace the C and C++ libraries' own.
function(ffma_add_objects variant)
    cmake_parse_arguments(PARSE_ARGV 1 arg "PARANOID;CHECKED_COPIES;NO_FORTIFY" "" OPTIONS)
    set(core_sources ${FFMA_SOURCES})
    if(arg_PARANOID)
        list(FILTER core_sources EXCLUDE REGEX "${FFMA_ONLY_DEFAULT}")
    else()
        list(FILTER core_sources EXCLUDE REGEX "${FFMA_ONLY_PARANOID}")
    endif()
    set(copies 1)
    if(NOT (arg_PARANOID OR arg_CHECKED_COPIES OR FFMA_CHECKED_COPIES))
        set(copies 0)
        list(FILTER core_sources EXCLUDE REGEX "^src/intercept/copies")
    endif()
    set(entry_sources ${core_sources})
    list(FILTER entry_sources INCLUDE REGEX "${FFMA_ONLY_REPLACING}")
    list(FILTER core_sources EXCLUDE REGEX "${FFMA_ONLY_REPLACING}")
    list(TRANSFORM core_sources PREPEND ${PROJECT_SOURCE_DIR}/)
    list(TRANSFORM entry_sources PREPEND ${PROJECT_SOURCE_DIR}/)
    add_library(${variant}_core OBJECT EXCLUDE_FROM_ALL ${core_sources})
    add_library(${variant}_entry OBJECT EXCLUDE_FROM_ALL ${entry_sources})
    set_target_properties(${variant}_entry PROPERTIES FFMA_COPIES ${copies})

    foreach(target ${variant}_core ${variant}_entry)
        ffma_compile_as_source(${target})
        target_include_directories(${target} SYSTEM PRIVATE ${FFMA_SODIUM_INCLUDE_DIR})
        target_compile_definitions(${target} PRIVATE
            FFMA_PARANOID=$<BOOL:${arg_PARANOID}> FFMA_CHECKED_COPIES=${copies})
        # std::bad_alloc and stack traces both unwind through these frames.
        target_compile_options(${target} PRIVATE -fexceptions -fasynchronous-unwind-tables
            -fno-semantic-interposition -fno-lto -fno-plt -ffunction-sections -fdata-sections
            ${arg_OPTIONS})
        set_target_properties(${target} PROPERTIES FFMA_IS_PARANOID ${arg_PARANOID})
    endforeach()
    if(NOT arg_NO_FORTIFY)
        target_compile_options(${variant}_core PRIVATE ${FFMA_FORTIFY})
    endif()
    # These files define what the compiler and the fortified headers would otherwise supply.
    target_compile_options(${variant}_entry PRIVATE -fno-builtin -U_FORTIFY_SOURCE)
endfunction()

# ffma_prelink(<result> <name> <variant> <objects> [LINKER <flag>...] [OBJCOPY <flag>...])
#
# Joins the objects into one, and names it in `result`.
function(ffma_prelink result name variant objects)
    cmake_parse_arguments(PARSE_ARGV 4 arg "" "" "LINKER;OBJCOPY")
    set(output ${CMAKE_CURRENT_BINARY_DIR}/CMakeFiles/${name}-$<CONFIG>.o)
    if(arg_OBJCOPY)
        set(edit COMMAND ${CMAKE_OBJCOPY} ${arg_OBJCOPY} ${output})
    endif()
    add_custom_command(OUTPUT ${output}
        COMMAND ${CMAKE_LINKER} -r ${arg_LINKER} -o ${output} "${objects}" ${edit}
        DEPENDS ${variant}_core ${variant}_entry "${objects}"
        COMMENT "Pre-linking ${name}" COMMAND_EXPAND_LISTS VERBATIM)
    set(${result} ${output} PARENT_SCOPE)
endfunction()

# ffma_add_library(<target> SHARED|STATIC OBJECTS <variant> [MALLOC] [PUBLIC_NAME <alias>])
#
# Links a variant's objects. With MALLOC the library replaces malloc, new and delete. One with a
# PUBLIC_NAME is a product. As an archive it has all of FFMA in one member, so that no program gets
# half of an allocator, or misses its constructors. Only products have a libsodium of their own.
function(ffma_add_library target type)
    cmake_parse_arguments(PARSE_ARGV 2 arg MALLOC "OBJECTS;PUBLIC_NAME" "")
    set(objects $<TARGET_OBJECTS:${arg_OBJECTS}_core>)
    set(libraries ${FFMA_SYSTEM_LIBRARIES})
    get_target_property(copies ${arg_OBJECTS}_entry FFMA_COPIES)
    if(arg_MALLOC AND copies)
        set(unchecked ${FFMA_UNCHECKED_COPIES})
        get_target_property(paranoid ${arg_OBJECTS}_entry FFMA_IS_PARANOID)
        if(paranoid)
            list(APPEND unchecked ${FFMA_UNCHECKED_CALLS})
        endif()
        list(TRANSFORM unchecked REPLACE ".+" "--redefine-sym=\\0=ffma_real_\\0"
             OUTPUT_VARIABLE renames)
    endif()
    if(arg_PUBLIC_NAME AND FFMA_PRIVATE_SODIUM)
        ffma_private_sodium(sodium ${target} ${arg_OBJECTS} ${renames})
        list(APPEND renames ${FFMA_SODIUM_RENAMES})
        list(REMOVE_ITEM libraries sodium)
    endif()
    if(renames)
        ffma_prelink(objects ${target}-core ${arg_OBJECTS} "${objects}" OBJCOPY ${renames})
    endif()
    if(arg_MALLOC AND type STREQUAL "STATIC")
        list(APPEND objects
             "$<FILTER:$<TARGET_OBJECTS:${arg_OBJECTS}_entry>,EXCLUDE,${FFMA_ONLY_SHARED}>")
    elseif(arg_MALLOC)
        list(APPEND objects $<TARGET_OBJECTS:${arg_OBJECTS}_entry>)
    endif()
    if(arg_PUBLIC_NAME AND type STREQUAL "STATIC")
        ffma_prelink(objects ${target} ${arg_OBJECTS} "${objects}"
                     LINKER -T ${PROJECT_SOURCE_DIR}/cmake/archive.ld)
    endif()
    add_library(${target} ${type} ${objects} ${sodium})
    set_target_properties(${target} PROPERTIES LINKER_LANGUAGE C INTERPROCEDURAL_OPTIMIZATION OFF)
    target_include_directories(${target} INTERFACE
        $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>
        $<INSTALL_INTERFACE:${CMAKE_INSTALL_INCLUDEDIR}>)
    target_link_libraries(${target} PRIVATE ${libraries})

    if(type STREQUAL "STATIC")
        target_link_directories(${target} INTERFACE $<BUILD_INTERFACE:${FFMA_SODIUM_FOLDER}>)
        # gcc leaves the unwinder's index out of a -static program.
        target_link_options(${target} INTERFACE "LINKER:--eh-frame-hdr")
        if(arg_MALLOC)
            target_link_options(${target} INTERFACE "LINKER:--undefined=malloc")
        endif()
        return()
    endif()
    target_link_directories(${target} PRIVATE ${FFMA_SODIUM_FOLDER})
    # Thread destructors and blocks outlive a dlclose, so the library must too.
    target_link_options(${target} PRIVATE ${FFMA_HARDENING_LINK}
                        "LINKER:-z,nodelete,--as-needed,--gc-sections"
                        "LINKER:--sort-section=alignment" ${FFMA_PACK_RELOCATIONS})
    if(arg_MALLOC)
        # --as-needed would drop the library from a program that allocates only through others.
        if(NOT arg_PUBLIC_NAME)
            set(arg_PUBLIC_NAME ${target})
        endif()
        set(file "\"$<TARGET_FILE:${arg_PUBLIC_NAME}>\"")
        target_link_options(${target} INTERFACE
            "SHELL:-Wl,--push-state,--no-as-needed ${file} -Wl,--pop-state")
    endif()
endfunction()

# ffma_add_product(<name> FILE <file> OBJECTS <variant> [MALLOC])
#
# Makes ffma::<name> and ffma::<name>_static, as lib<file>.so and lib<file>.a.
function(ffma_add_product name)
    cmake_parse_arguments(PARSE_ARGV 1 arg "" FILE "")
    ffma_add_library(${arg_FILE} SHARED ${arg_UNPARSED_ARGUMENTS} PUBLIC_NAME ffma::${name})
    ffma_add_library(${arg_FILE}-static STATIC ${arg_UNPARSED_ARGUMENTS}
                     PUBLIC_NAME ffma::${name}_static)

    set(script ${PROJECT_SOURCE_DIR}/cmake/ffma.map)
    target_link_options(${arg_FILE} PRIVATE "SHELL:-Xlinker \"--version-script=${script}\"")
    set_target_properties(${arg_FILE} PROPERTIES EXPORT_NAME ${name} LINK_DEPENDS ${script}
        VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
    set_target_properties(${arg_FILE}-static PROPERTIES EXPORT_NAME ${name}_static
        OUTPUT_NAME ${arg_FILE})
    add_library(ffma::${name} ALIAS ${arg_FILE})
    add_library(ffma::${name}_static ALIAS ${arg_FILE}-static)

    # A parent project builds only what it links.
    if(NOT PROJECT_IS_TOP_LEVEL AND NOT FFMA_INSTALL)
        set_target_properties(${arg_FILE} ${arg_FILE}-static PROPERTIES EXCLUDE_FROM_ALL ON)
    endif()
endfunction()
