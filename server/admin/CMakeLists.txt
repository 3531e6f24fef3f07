larder_module(admin larder_advisor larder_net larder_store Boost::json OpenSSL::Crypto
            PkgConfig::prometheus)
target_compile_definitions(larder_admin PRIVATE "LARDER_VERSION=\"${PROJECT_VERSION}\"")

# The dashboard's files become the rows of a table in dashboard.cpp.
set(type.html "text/html; charset=utf-8")
set(type.css "text/css; charset=utf-8")
set(type.js "text/javascript; charset=utf-8")
set(type.svg "image/svg+xml")
file(GLOB files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR}
     dashboard/*.html dashboard/*.css dashboard/*.js dashboard/*.svg)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${files})
set(rows "")
foreach(file ${files})
  file(READ ${file} contents)
  get_filename_component(extension ${file} LAST_EXT)
  string(REPLACE "dashboard/index.html" "" path ${file})
  string(APPEND rows "{\"/${path}\", \"${type${extension}}\", R\"embedded(${contents})embedded\"},\n")
endforeach()
file(CONFIGURE OUTPUT dashboard_files.inc CONTENT "@rows@" @ONLY)
target_include_directories(larder_admin PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
