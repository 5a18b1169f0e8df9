site_name: wdnopt
site_description: Water distribution network design, verified by EPANET, with certified lower bounds
site_dir: out/site
use_directory_urls: false # so that the pages also open as files

theme:
  name: material
  font: false # the default fonts come from the network
  features: [navigation.sections, navigation.footer, search.highlight, content.code.copy]

plugins: [search]

markdown_extensions:
  - pymdownx.superfences
  - toc: { permalink: true }

# Under --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

nav:
  - Start: index.md
  - Guide:
      - guide/design.md
      - guide/rural-scheme.md
      - guide/rising-main.md
      - guide/master-plan.md
      - guide/reading-a-result.md
      - guide/next-questions.md
      - guide/other-questions.md
  - Reference:
      - reference/problem-files.md
      - reference/commands.md
      - reference/results.md
      - reference/other-problems.md
      - reference/python.md
      - reference/glossary.md
  - benchmarks.md
  - Research:
      - research/mathematics.md
      - research/heuristics.md
      - research/front.md
      - research/expansion.md
      - research/control.md
  - Maintainers:
      - maintainers/architecture.md
      - maintainers/recipes.md
      - maintainers/workers.md
      - maintainers/platforms.md
