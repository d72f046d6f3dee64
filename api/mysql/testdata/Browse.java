import java.math.BigDecimal;
import java.sql.*;
import java.util.*;

/** Makes the calls of a BI tool. The argument is the JDBC URL. */
public class Browse {
    public static void main(String[] args) throws SQLException {
        try (Connection c = DriverManager.getConnection(args[0])) {
            c.setReadOnly(true);
            c.setAutoCommit(false);
            c.setTransactionIsolation(Connection.TRANSACTION_READ_COMMITTED);
            DatabaseMetaData m = c.getMetaData();
            System.out.println(List.of(m.getDatabaseProductName(), m.getDatabaseMajorVersion(), c.getCatalog(), c.isValid(60), c.getTransactionIsolation(), m.storesMixedCaseIdentifiers()));
            show("catalogs", m.getCatalogs(), "TABLE_CAT");
            show("schemas", m.getSchemas());
            show("table types", m.getTableTypes());
            show("tables", m.getTables("timesplice", null, "%", new String[] {"TABLE", "VIEW"}), "TABLE_CAT", "TABLE_NAME", "TABLE_TYPE");
            for (String table : List.of("trips", "o_d")) {
                show("columns", m.getColumns("timesplice", null, table, "%"), "ORDINAL_POSITION", "COLUMN_NAME", "DATA_TYPE", "TYPE_NAME", "COLUMN_SIZE", "DECIMAL_DIGITS", "IS_NULLABLE");
            }
            show("primary keys", m.getPrimaryKeys("timesplice", null, "trips"));
            show("indexes", m.getIndexInfo("timesplice", null, "trips", false, true));
            show("imported keys", m.getImportedKeys("timesplice", null, "trips"));
            show("exported keys", m.getExportedKeys("timesplice", null, "trips"));
            show("best row", m.getBestRowIdentifier("timesplice", null, "trips", DatabaseMetaData.bestRowSession, true));
            show("procedures", m.getProcedures("timesplice", null, "%"));
            show("functions", m.getFunctions("timesplice", null, "%"));
            System.out.println("types: " + m.getTypeInfo().next());

            Statement s = c.createStatement();
            s.setMaxRows(2);
            ResultSet rows = s.executeQuery("SELECT id, start, end, zone, fare, riders, member FROM trips ORDER BY id");
            ResultSetMetaData r = rows.getMetaData();
            for (int i = 1; i <= r.getColumnCount(); i++) {
                System.out.println(List.of(r.getTableName(i), r.getColumnLabel(i), r.getColumnTypeName(i), r.getColumnClassName(i), r.getPrecision(i), r.getScale(i), r.isNullable(i)));
            }
            show("preview", rows);
            c.commit();
        }
        for (String onServer : List.of("false", "true")) {
            try (Connection c = DriverManager.getConnection(args[0] + "&useServerPrepStmts=" + onServer)) {
                PreparedStatement p = c.prepareStatement("SELECT id, start, fare, member, ? AS nothing FROM trips WHERE start >= ? AND fare < ? AND zone = ? ORDER BY id");
                p.setNull(1, Types.VARCHAR);
                p.setBigDecimal(3, new BigDecimal("100.001"));
                p.setString(4, "east");
                for (String time : List.of("2024-02-03 10:00:00", "2024-02-03 10:20:00.000005", "2024-02-03 10:20:00.000006")) {
                    p.setTimestamp(2, Timestamp.valueOf(time));
                    show("from " + time, p.executeQuery());
                }
            }
        }
        try (Connection c = DriverManager.getConnection(args[0])) {
            c.setAutoCommit(false);
            c.createStatement().executeUpdate("DELETE FROM trips WHERE id = 'a'");
            System.out.println("autocommit: " + c.getAutoCommit());
            try {
                c.rollback();
            } catch (SQLException e) {
                System.out.println(e.getMessage().substring(e.getMessage().indexOf("ROLLBACK")));
            }
        }
    }

    /** Prints some columns, or else all. */
    static void show(String title, ResultSet rows, String... columns) throws SQLException {
        System.out.println(title + ":");
        while (rows.next()) {
            List<Object> cells = new ArrayList<>();
            for (String column : columns) cells.add(rows.getObject(column));
            for (int i = 1; columns.length == 0 && i <= rows.getMetaData().getColumnCount(); i++) cells.add(rows.getObject(i));
            System.out.println("  " + cells);
        }
    }
}
