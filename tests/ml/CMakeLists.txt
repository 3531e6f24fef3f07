larder_tests(ml larder_ml)
