"""The model of gas with oil, temperature and demand."""
