# @package _global_
study: dispatch
