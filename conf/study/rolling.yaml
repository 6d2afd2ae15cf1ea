# @package _global_
study: rolling
