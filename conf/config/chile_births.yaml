# @package _global_
defaults:
  - chile_deaths
  - _self_

title: "Table 4: the pill and births in Chile"
description: "Table 4: births in Chile (needs data=PATH)"
analysis:
  outcome: births
n: 10000
