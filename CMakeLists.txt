cmake_minimum_required(VERSION 3.28.0)
project(RobustGammaPlan)

# The extensions index reads these lines as text, so they hold no variables.
set(EXTENSION_HOMEPAGE "https://github.com/RobustGammaPlan/SlicerRobustGammaPlan")
set(EXTENSION_CONTRIBUTORS "The RobustGammaPlan contributors")
set(EXTENSION_DESCRIPTION "Gamma Knife plans that still cover the target when the head is a little out of place, and that say how sure that is. Research software, not a medical device.")
set(EXTENSION_ICONURL "https://raw.githubusercontent.com/RobustGammaPlan/SlicerRobustGammaPlan/main/Resources/RobustGammaPlan.png")
set(EXTENSION_SCREENSHOTURLS "https://raw.githubusercontent.com/RobustGammaPlan/SlicerRobustGammaPlan/main/Resources/Screenshots/overview.png")
set(EXTENSION_DEPENDS "NA")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(RobustGammaPlan)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
