# @package _global_
study: check
